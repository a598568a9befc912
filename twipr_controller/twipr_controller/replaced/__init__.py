"""The default controller's design of release 0.1.0, kept for programs that use its parts.

The default is in `twipr_controller.observer`. `controller.Observer` gives it its released name.
"""
