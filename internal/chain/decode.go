package chain

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// decode sets v, at path, from n. What n leaves out keeps its default.
func (l *loader) decode(path string, n *node, v reflect.Value, tag reflect.StructTag) {
	switch t := v.Type(); {
	case t == nodeType:
		v.Set(reflect.ValueOf(n))
	case t.Kind() == reflect.Pointer:
		if n.kind != null {
			v.Set(reflect.New(t.Elem()))
			l.decode(path, n, v.Elem(), tag)
		}
	case isKeys(t):
		l.decodeKeys(path, n, v)
	case isList(t):
		l.decodeList(path, n, v, tag)
	case n.kind == null:
		l.refuse(path, "has no value", "give one, or remove the key")
	case n.kind != scalar:
		l.refuse(path, "needs a single value, not "+n.String(), "write one value, in quotes if it has brackets or a colon and a space")
	default:
		err := setScalar(v, strings.TrimSpace(n.text), tag)
		if m, ok := errors.AsType[mistake](err); ok {
			l.refuse(path, m.cause, m.fix)
		} else if err != nil {
			l.refuse(path, err.Error(), listFix(path, n.text))
		}
	}
}

// listFix spots a list that lacks its brackets.
func listFix(path, text string) string {
	if strings.HasSuffix(path, "]") && strings.ContainsAny(text, ", ") {
		return "write several values as [a, b]"
	}
	return ""
}

func (l *loader) decodeKeys(path string, n *node, v reflect.Value) {
	fields := l.fieldsOf(v.Type())
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	if n.kind == scalar || n.kind == list {
		l.refuse(path, "needs a set of keys, not "+n.String(), "write `key: value`, with a space after the colon; the keys are: "+strings.Join(keys, ", "))
		return
	}
	firstLine := make([]int, len(fields))
	for _, p := range byPrecedence(n.pairs) {
		i := slices.IndexFunc(keys, func(key string) bool { return strings.EqualFold(key, strings.TrimSpace(p.key)) })
		switch {
		case i < 0:
			l.unknownKey(path, p, keys)
		case firstLine[i] == 0:
			firstLine[i] = p.line
			at := below(path, keys[i])
			l.places[at] = place{p.line, p.value}
			l.decode(at, p.value, v.FieldByIndex(fields[i].index), fields[i].tag)
		case !p.merged:
			l.err.add(Problem{p.line, below(path, keys[i]), fmt.Sprintf("the key is repeated; it is also on line %d", firstLine[i]),
				"keep one, or start a new list item with `- `"})
		}
	}
	for i, f := range fields {
		at := below(path, f.key)
		if example := f.tag.Get("required"); example != "" && (firstLine[i] == 0 || l.places[at].value.kind == null) {
			l.conflict(at, "is missing", fmt.Sprintf("add, for example, `%s: %s`", f.key, example))
			l.taint(at)
		}
	}
}

func (l *loader) unknownKey(path string, p pair, keys []string) {
	if l.err.count() >= MaxProblems {
		l.err.More++
		return
	}
	fix, meant := suggest(p.key, keys), nearest(p.key, keys)
	if home := l.homeOf(path, p.key); home != "" {
		fix, meant = home, ""
	}
	if l.err.add(Problem{p.line, below(path, p.key), "unknown key", fix}); meant != "" {
		l.taint(below(path, meant))
	}
}

func (l *loader) decodeList(path string, n *node, v reflect.Value, tag reflect.StructTag) {
	items := n.items
	switch n.kind {
	case null:
		return
	case scalar, mapping:
		items = []*node{n}
	}
	if most, err := strconv.Atoi(tag.Get("most")); err == nil && len(items) > most {
		l.refuse(path, fmt.Sprintf("has %d items, and the limit is %d", len(items), most), "remove some")
		return
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, child := range items {
		at := item(path, i)
		l.places[at] = place{child.line, child}
		if child.kind == null {
			l.refuse(at, "the list item is empty", "fill it in, or remove the dash")
			continue
		}
		l.decode(at, child, v.Index(i), tag)
	}
}

// setScalar sets v from text, unless that is wrong or outside the tag's bounds.
func setScalar(v reflect.Value, text string, tag reflect.StructTag) error {
	if strings.ContainsRune(text, unicode.ReplacementChar) {
		return mistake{"the value is not UTF-8, and its code page cannot be known", "save the file as UTF-8"}
	}
	parsed, err := parseScalar(v.Type(), text, tag)
	if err != nil {
		return err
	}
	if low, high := tag.Get("min"), tag.Get("max"); low != "" && high != "" {
		least, errLow := parseScalar(v.Type(), low, "")
		most, errHigh := parseScalar(v.Type(), high, "")
		if errLow == nil && errHigh == nil && (less(parsed, least) || less(most, parsed)) {
			return outOfRange(text, low, high)
		}
	}
	v.Set(parsed)
	return nil
}

func less(a, b reflect.Value) bool {
	return a.CanInt() && a.Int() < b.Int() || a.CanUint() && a.Uint() < b.Uint() || a.CanFloat() && a.Float() < b.Float()
}

func outOfRange(text, low, high string) error {
	if low == high {
		return mistake{quote(text) + " is not supported", "write " + low}
	}
	return mistake{quote(text) + " is out of range", fmt.Sprintf("use %s to %s", low, high)}
}

func parseScalar(t reflect.Type, text string, tag reflect.StructTag) (v reflect.Value, err error) {
	v = reflect.New(t).Elem()
	switch words := strings.Fields(tag.Get("oneof")); {
	case isText(t):
		err = v.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text))
	case t == durationType:
		d, err := parseDuration(text)
		return reflect.ValueOf(d), err
	case t.Kind() == reflect.String:
		if len(words) > 0 {
			text, err = parseWord(text, words)
		}
		v.SetString(text)
	case t.Kind() == reflect.Bool:
		b, err := parseBool(text)
		return reflect.ValueOf(b).Convert(t), err
	case v.CanInt() || v.CanUint():
		err = setInteger(v, text)
	case v.CanFloat():
		err = setFloat(v, text)
	default:
		err = fmt.Errorf("the NF's author gave this setting the Go type %v, which a chain file cannot hold", t)
	}
	return v, err
}

// integerRange returns the least and the greatest value of an integer type.
func integerRange(t reflect.Type) (low, high *big.Int) {
	low, high = new(big.Int), new(big.Int).Lsh(big.NewInt(1), uint(t.Bits()))
	if reflect.Zero(t).CanInt() {
		low.Neg(high.Rsh(high, 1))
	}
	return low, high.Sub(high, big.NewInt(1))
}

func setInteger(v reflect.Value, text string) error {
	n, err := parseInteger(text)
	if err != nil {
		return err
	}
	switch low, high := integerRange(v.Type()); {
	case n.Cmp(low) < 0 || n.Cmp(high) > 0:
		return outOfRange(text, low.String(), high.String())
	case v.CanInt():
		v.SetInt(n.Int64())
	default:
		v.SetUint(n.Uint64())
	}
	return nil
}

func setFloat(v reflect.Value, text string) error {
	n, err := parseNumber(text)
	if err != nil {
		return err
	}
	f, _ := n.Float64()
	if math.IsInf(f, 0) || v.OverflowFloat(f) {
		return mistake{quote(text) + " is too large", "use a smaller number"}
	}
	v.SetFloat(f)
	return nil
}
