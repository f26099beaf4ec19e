"""The errors and warnings that users see. Importing this loads no numerical library."""


class InputError(ValueError):
    """Bad input or usage. The message names the place and the remedy."""


class InputWarning(UserWarning):
    """Input that was accepted under an assumption, which the message names."""


class SlowWarning(RuntimeWarning):
    """This installation is slower than it could be. The message names the remedy."""


class CertificateError(InputError):
    """A file that is readable, but is no valid certificate for the instance. `verify` rejects it."""
