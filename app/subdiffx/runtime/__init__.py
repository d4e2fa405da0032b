"""What every layer stands on: errors, ranks, start-up checks and DOLFINx versions."""
