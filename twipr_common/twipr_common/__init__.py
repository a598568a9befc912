"""What every package on the host needs: settings, reading users' files, and errors."""

# Of all packages. A test holds each manifest to it.
__version__ = "0.2.0"
