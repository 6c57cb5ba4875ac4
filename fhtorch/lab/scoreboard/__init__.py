"""Any design against stored rivals, on fixed tasks."""
