"""The first design of the default controller, kept for programs that were written against it.

Skip this package: today's design is in `twipr_controller.adaptive`.
"""
