package bus

import "github.com/nats-io/nats.go"

// Tracer returns the Trace of the machine with this name, or nil if it has none.
type Tracer func(machine string) Trace

// Trace follows one machine's messages from outside, so that protocol logic knows
// nothing of telemetry. It is called on the machine's goroutine.
type Trace interface {
	// Received sees each message that has headers, before the machine does.
	Received(m *nats.Msg)
	// Sending sees each message and each journal record, and returns the headers to give it, or nil.
	Sending(subject string, data []byte) nats.Header
	// Idle says that a callback has returned.
	Idle()
}

func (e *env) sending(subject string, data []byte) nats.Header {
	if e.trace == nil {
		return nil
	}
	return e.trace.Sending(subject, data)
}
