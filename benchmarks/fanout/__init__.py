"""Topic deliveries per second to 1,000 consumers, beside nats-server."""
