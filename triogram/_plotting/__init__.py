"""Pictures of fitted terms. Importing any module here imports matplotlib."""
