"""What every package on the host needs: settings, reading users' files, and errors."""
