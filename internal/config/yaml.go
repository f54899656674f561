package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"redoubt/internal/usage"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
)

// yamlFile turns a file's syntax tree into values that know their lines.
type yamlFile struct {
	path    string
	anchors map[string]ast.Node
	// budget ends aliases that loop or multiply.
	budget int
}

func readFile(path string) ([]value, error) {
	if path == "" {
		return nil, nil
	}
	raw, err := readSmallFile(path)
	if err != nil {
		return nil, usage.Errorf("read the configuration: %w", err)
	}
	text := strings.ReplaceAll(decodeText(raw), "\r", "\n")
	for i, line := range strings.Split(text, "\n") {
		if !strings.HasPrefix(strings.TrimSpace(line), "#") && (!utf8.ValidString(line) || strings.Contains(line, "\x00")) {
			return nil, usage.Errorf("%s:%d: this is not UTF-8 text; save the file as UTF-8", path, i+1)
		}
		if strings.Contains(line, ":\u00a0") || strings.HasPrefix(strings.TrimLeft(line, " -"), "\u00a0") {
			return nil, usage.Errorf("%s:%d: this line has a non-breaking space, as text copied from a web page may; type a plain one", path, i+1)
		}
	}
	tree, err := parser.ParseBytes([]byte(text), 0)
	if err != nil {
		// Without the source excerpt, which could show a secret URL.
		return nil, usage.Errorf("%s: not valid YAML at [line:column] %s", path, yaml.FormatError(err, false, false))
	}
	f := yamlFile{path: path, anchors: map[string]ast.Node{}, budget: 10_000}
	var values []value
	for _, doc := range tree.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.NullType || doc.Body.Type() == ast.CommentType {
			continue
		}
		mapping, ok := doc.Body.(*ast.MappingNode)
		if !ok {
			return nil, usage.Errorf("%s:%d: expected lines such as `name: redis`, with a space after the colon", path, doc.Body.GetToken().Position.Line)
		}
		more, err := f.mapping(mapping)
		if err != nil {
			return nil, err
		}
		values = append(values, more...)
	}
	return values, nil
}

func (f *yamlFile) mapping(node *ast.MappingNode) ([]value, error) {
	var values []value
	for _, pair := range node.Values {
		more, err := f.values(pair.Key.GetToken().Value, pair.Key.GetToken().Position.Line, pair.Value)
		if err != nil {
			return nil, err
		}
		values = append(values, more...)
	}
	return values, nil
}

// values flattens a list into one value for each item, like a repeated flag.
func (f *yamlFile) values(name string, line int, node ast.Node) (values []value, err error) {
	v := value{name: name, layer: fromFile, dir: filepath.Dir(f.path), where: fmt.Sprintf("%s:%d: %.60s", f.path, line, name)}
	if f.budget--; f.budget < 0 {
		return nil, usage.Errorf("%s: the file has more than 10000 values", v.where)
	}
	switch node := node.(type) {
	case *ast.AnchorNode:
		f.anchors[node.Name.GetToken().Value] = node.Value
		return f.values(name, line, node.Value)
	case *ast.AliasNode:
		return f.values(name, line, f.anchors[node.Value.GetToken().Value])
	case *ast.SequenceNode:
		for _, item := range node.Values {
			more, err := f.values(name, item.GetToken().Position.Line, item)
			if err != nil {
				return nil, err
			}
			values = append(values, more...)
		}
		return values, nil
	case *ast.MappingNode:
		if v.block, err = f.mapping(node); len(v.block) == 0 {
			return nil, err
		}
	case *ast.NullNode:
		return nil, usage.Errorf("%s: it has no value; give one, or remove the line", v.where)
	case *ast.LiteralNode:
		v.text = node.Value.Value
	case *ast.StringNode, *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode:
		v.text = node.GetToken().Value
	default:
		return nil, usage.Errorf("%s: YAML gives this value a special meaning; put it in quotes", v.where)
	}
	return []value{v}, nil
}
