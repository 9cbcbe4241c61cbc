"""Pictures of fitted terms. Every module here but `view` imports matplotlib."""
