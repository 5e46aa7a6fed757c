module github.com/sluice-gateway/sluice/bench

go 1.26.0

require (
	github.com/sluice-gateway/sluice v0.0.0
	golang.org/x/time v0.16.0
)

replace github.com/sluice-gateway/sluice => ../
