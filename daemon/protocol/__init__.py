"""What goes over the sockets: messages, requests and addresses."""
