// Package pipeline runs one request through a compiled spec: it routes it, puts
// it before each policy, and says what to answer or where to send it.
//
// It sees no socket and reads no wall clock. Each transport, and the simulator,
// supplies a Wire and carries out what an Exchange decides.
//
// The way of a request, by file:
//
//	exchange.go  its life: Begin, Run, Finish
//	routing.go   which operation it is for
//	steps.go     running that operation's steps
//	judge.go     asking one policy for its verdict
//	wait.go      waiting in a policy's queue, and resuming
//	results.go   what each policy decided, and refunds
//	reply.go     the gateway's own answer; rules.go and style.go make its body
//	outcome.go   telling policies how it ended; transfer.go leaves a slow client out of that
//	header.go    the headers that the gateway adds to any response
package pipeline
