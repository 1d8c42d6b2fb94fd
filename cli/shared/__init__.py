"""What the commands share: flags, their translation, reading files, and output."""
