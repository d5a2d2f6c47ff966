"""Libraries wrap an error several times over, and only the innermost says what went wrong."""


def root_cause(error: BaseException) -> BaseException:
    return root_cause(cause) if (cause := error.__cause__ or error.__context__) else error
