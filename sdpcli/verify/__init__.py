"""The checker of certificates. It shares no arithmetic with the solver. See docs/verification.md."""

from sdpcli.verify.certificates import verify
from sdpcli.verify.verdict import Verdict

__all__ = ["Verdict", "verify"]
