"""The calls for scripts and notebooks: `hpcspin.run` and `hpcspin.check`."""
