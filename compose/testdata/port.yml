# The gateway starts on the server that the test kills, and learns of the others from it.
services:
  gateway: { environment: { CHC_NATS: "nats://nats1:4222" } }
