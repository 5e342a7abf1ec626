from hpcspin.results.files import write_atomically as publish  # noqa: F401
