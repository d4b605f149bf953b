"""The `chargeloom` command line. `main` lists the commands."""
