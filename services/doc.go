// Package services holds no code. Each folder below it is one service, and its
// tests drive them all together through the simulator:
//
//	go test ./services                      the fixed seeds
//	go test ./services -for 1h -timeout 0   new seeds, for as long as wanted
//	go test ./services -seed 1234 -v        one seed again, with its story
package services
