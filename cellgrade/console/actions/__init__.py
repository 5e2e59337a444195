"""What a person can do on a battery's or a shipment's page. Each action is a form that calls one service."""
