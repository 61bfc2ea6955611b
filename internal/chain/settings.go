package chain

import (
	"encoding"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// settings writes the config at path as "key: value" lines, defaults included.
func (l *loader) settings(path string, config reflect.Value) (lines []string) {
	var walk func(key string, v reflect.Value)
	walk = func(key string, v reflect.Value) {
		switch t := v.Type(); {
		case t.Kind() == reflect.Pointer:
			if !v.IsNil() {
				walk(key, v.Elem())
			}
		case isKeys(t):
			for _, f := range l.fieldsOf(t) {
				walk(below(key, f.key), v.FieldByIndex(f.index))
			}
		case !isList(t):
			lines = append(lines, key+": "+l.valueText(below(path, key), v))
		case isKeys(t.Elem()) || isList(t.Elem()) || t.Elem().Kind() == reflect.Pointer:
			for i := range v.Len() {
				walk(fmt.Sprintf("%s[%d]", key, i), v.Index(i))
			}
		default:
			items := make([]string, v.Len())
			for i := range items {
				items[i] = l.valueText(fmt.Sprintf("%s[%d]", below(path, key), i), v.Index(i))
			}
			lines = append(lines, key+": ["+strings.Join(items, ", ")+"]")
		}
	}
	walk("", config)
	return lines
}

// valueText falls back on the file's own words for a type that cannot write itself.
func (l *loader) valueText(path string, v reflect.Value) string {
	text, ok := scalarText(v)
	if p, given := l.places[path]; !ok && given {
		text = p.value.text
	}
	if text == "" || strings.ContainsAny(text, `,"`) || strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

// scalarText writes the addressable v as a chain file would, if it can.
func scalarText(v reflect.Value) (text string, ok bool) {
	switch p := v.Addr().Interface().(type) {
	case *time.Duration:
		return durationText(*p), true
	case encoding.TextMarshaler:
		b, err := p.MarshalText()
		return string(b), err == nil
	case *byteSize:
		return p.String(), true
	}
	switch {
	case isText(v.Type()):
		return "", false
	case v.CanFloat():
		return floatText(v.Float()), true
	case v.CanInt() || v.CanUint() || v.Kind() == reflect.Bool || v.Kind() == reflect.String:
		return fmt.Sprint(v), true
	}
	return "", false
}

func floatText(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
