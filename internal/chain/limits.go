package chain

import "github.com/chc-nfv/chc/internal/state"

// Limits of a chain.
const (
	MaxNFs    = 64
	MaxSlots  = state.Groups
	MaxRoots  = 16
	MaxStores = MaxNFs
	// MaxName is in bytes, for chains and NFs.
	MaxName = 64
)

// Limits of a chain file.
const (
	MaxFileSize = 1 << 20
	MaxDepth    = 32
	MaxAliases  = 10_000
	// MaxValues and MaxExpanded, the bytes of those values, count an alias as all
	// that it stands for.
	MaxValues   = 1 << 18
	MaxExpanded = 8 * MaxFileSize
	// MaxProblems is the most that an Error lists.
	MaxProblems = 100
)
