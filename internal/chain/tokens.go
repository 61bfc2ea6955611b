package chain

import (
	"fmt"

	"github.com/goccy/go-yaml/token"
)

var tooDeep = fmt.Sprintf("the file is nested more than %d levels deep", MaxDepth)

// checkTokens applies the limits that must hold before the parser runs.
func checkTokens(tokens token.Tokens) *Problem {
	var brackets, aliases int
	var columns []int // of the open block lists and mappings
	for _, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(brackets-1, 0)
		case token.AliasType:
			aliases++
		case token.SequenceEntryType, token.MappingKeyType:
			columns = enter(columns, t.Position.Column)
		case token.MappingValueType:
			if brackets == 0 && t.Prev != nil {
				columns = enter(columns, t.Prev.Position.Column)
			}
		}
		switch {
		case brackets+len(columns) > MaxDepth:
			return &Problem{Line: t.Position.Line, Cause: tooDeep, Fix: "flatten it"}
		case aliases > MaxAliases:
			return &Problem{Line: t.Position.Line, Cause: fmt.Sprintf("the file has more than %d aliases", MaxAliases), Fix: "write the values out"}
		}
	}
	return nil
}

// enter closes the blocks at or right of column, and opens one there.
func enter(columns []int, column int) []int {
	for len(columns) > 0 && columns[len(columns)-1] >= column {
		columns = columns[:len(columns)-1]
	}
	return append(columns, column)
}
