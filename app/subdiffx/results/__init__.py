"""What a command leaves in its output folder. Import the modules directly."""
