"""From a measurement to a person: health, rules, alerts, incidents and notifications."""
