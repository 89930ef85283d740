"""Errors and warnings as a line of text."""


def one_line(problem: object) -> str:
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename}: {problem.strerror}" if problem.filename else problem.strerror
    text = " ".join(str(problem).split())
    worded = isinstance(problem, str | Warning | ValueError | TypeError | OSError)
    return text if worded and text else f"{type(problem).__name__} {text}".strip()
