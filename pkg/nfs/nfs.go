// Package nfs registers the built-in NFs. Import it for that effect alone, or
// import only the folders below it that a program needs.
package nfs

import (
	// Each registers its type.
	_ "github.com/chc-nfv/chc/pkg/nfs/firewall"
	_ "github.com/chc-nfv/chc/pkg/nfs/lb"
	_ "github.com/chc-nfv/chc/pkg/nfs/nat"
	_ "github.com/chc-nfv/chc/pkg/nfs/portscan"
	_ "github.com/chc-nfv/chc/pkg/nfs/scrubber"
	_ "github.com/chc-nfv/chc/pkg/nfs/trojan"
)
