"""What an experiment computes; `study` in the config names one."""
