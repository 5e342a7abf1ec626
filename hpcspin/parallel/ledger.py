from hpcspin.parallel.accepting import accept  # noqa: F401
