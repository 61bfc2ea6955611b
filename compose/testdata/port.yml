# A port of the bus does not resend, so the test keeps both of its ends off the server that it kills.
services:
  gateway: { environment: { CHC_NATS: "nats://nats2:4222" } }
  loadgen: { environment: { CHC_NATS: "nats://nats2:4222" } }
