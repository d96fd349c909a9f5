"""What kind of error XLA raised. It has one class for all, so only the text tells."""


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower()
    return any(sign in text for sign in ("resource_exhausted", "out of memory", "out_of_memory"))
