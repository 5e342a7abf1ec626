"""Runs a job over MPI ranks. Nothing else imports mpi4py."""
