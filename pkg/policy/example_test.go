package policy_test

import (
	"fmt"

	"github.com/chc-nfv/chc/pkg/nftest"
	"github.com/chc-nfv/chc/pkg/policy"
)

// This policy adds a slot while batches queue at any of them.
func ExampleRegister() {
	policy.Register("backlog", func(load policy.Load) policy.Action {
		for _, slot := range load.Slots {
			if slot.Queue > 4 {
				return policy.Action{Kind: policy.Scale, N: len(load.Slots) + 1}
			}
		}
		return policy.Action{}
	})

	fmt.Println(nftest.Check(`{version: 1, name: example, nfs: [{name: scan, type: portscan, policy: {use: backlog, max: 16}}]}`))
	// Output: <nil>
}
