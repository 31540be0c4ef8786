"""How a client says which service it wants."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Self

from ._bindings import ComponentName, intents, manager, my_identity

Extra = str | int | float | bool | bytes | list[str]


@dataclass
class Intent:
    """Names a `service`, or a `package` whose filters are searched.

    `service` is `PACKAGE/NAME`, or `NAME` for a service of this package. Intents that differ only
    in `extras` are the same binding. Another `user`'s copy of a service needs a permission.
    """

    service: str | ComponentName | None = None
    _: KW_ONLY
    package: str | None = None
    action: str | None = None
    data: str | None = None
    mime_type: str | None = None
    categories: Sequence[str] = ()
    extras: dict[str, Extra] = field(default_factory=dict)
    user: int | None = None

    @classmethod
    def from_wit(cls, intent: intents.Intent) -> Self:
        """Converts the generated record."""
        return cls(
            intent.component,
            package=intent.package_name,
            action=intent.action,
            data=intent.data,
            mime_type=intent.mime_type,
            categories=intent.categories,
            extras={name: extra.value for name, extra in intent.extras},
            user=intent.user,
        )

    def to_wit(self) -> intents.Intent:
        """Converts to the generated record, for an interface of yours that takes one."""
        return intents.Intent(
            _component(self.service) if isinstance(self.service, str) else self.service,
            self.package,
            self.action,
            self.data,
            self.mime_type,
            list(self.categories),
            [(name, _extra(value)) for name, value in self.extras.items()],
            self.user,
        )


Target = str | ComponentName | Intent
"""A service's name, or an intent."""


def intent_for(target: Target) -> intents.Intent:
    return (target if isinstance(target, Intent) else Intent(target)).to_wit()


def query_services(intent: Intent) -> list[ComponentName]:
    """The services that match, and that this process may bind. No package need be named."""
    return manager.query_services(intent.to_wit())


def _component(service: str) -> ComponentName:
    package, _, name = service.rpartition("/")
    return ComponentName(package or my_identity().package_name, name)


def _extra(value: Extra) -> intents.Extra:
    match value:
        case str():
            return intents.Extra_Text(value)
        case bool():
            return intents.Extra_Boolean(value)
        case int():
            return intents.Extra_Integer(value)
        case float():
            return intents.Extra_Real(value)
        case bytes():
            return intents.Extra_Bytes(value)
        case list():
            return intents.Extra_Texts(value)
    raise TypeError(f"an extra cannot be a {type(value).__name__}")
