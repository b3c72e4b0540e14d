"""Credit spreads and defaults by rating class."""

from jaxesg.models.credit.model import Credit as Credit
