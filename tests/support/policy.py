"""The default rules, as a server that has no others applies them."""

from rr_server.alerting.rules import DEFAULT_RULES, NamedRule, Policy

DEFAULTS = Policy(
    {
        name: NamedRule(name=name, origin="default", **rule.model_dump())
        for name, rule in DEFAULT_RULES.items()
    }
)
