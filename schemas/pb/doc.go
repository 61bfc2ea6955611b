// Package pb holds the protobuf messages of the bus and of stored records.
package pb

//go:generate protoc --go_out=. --go_opt=paths=source_relative data.proto control.proto
