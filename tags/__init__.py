"""What a device publishes, in any protocol: tags, their quality, alarms and history."""
