package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"redoubt/internal/usage"
)

// yamlFile turns a file's syntax tree into values that know their lines.
type yamlFile struct {
	path    string
	anchors map[string]ast.Node
	// valuesLeft limits the work, because aliases can loop or multiply.
	valuesLeft int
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
	if err := checkCharacters(path, text); err != nil {
		return nil, err
	}
	tree, err := parser.ParseBytes([]byte(text), 0)
	if err != nil {
		// The message leaves out the source excerpt, which could show a secret URL.
		return nil, usage.Errorf("%s: not valid YAML at [line:column] %s", path, yaml.FormatError(err, false, false))
	}
	f := yamlFile{path: path, anchors: map[string]ast.Node{}, valuesLeft: 10_000}
	var values []value
	for _, doc := range tree.Docs {
		more, err := f.document(doc.Body)
		if err != nil {
			return nil, err
		}
		values = append(values, more...)
	}
	return values, nil
}

// checkCharacters reports a wrong encoding or a non-breaking space, with its line.
// Comments may be in any encoding.
func checkCharacters(path, text string) error {
	for i, line := range strings.Split(text, "\n") {
		isComment := strings.HasPrefix(strings.TrimSpace(line), "#")
		isText := utf8.ValidString(line) && !strings.Contains(line, "\x00")
		if !isComment && !isText {
			return usage.Errorf("%s:%d: this is not UTF-8 text; save the file as UTF-8", path, i+1)
		}
		const nonBreakingSpace = "\u00a0"
		afterColon := strings.Contains(line, ":"+nonBreakingSpace)
		inIndentation := strings.HasPrefix(strings.TrimLeft(line, " -"), nonBreakingSpace)
		if afterColon || inIndentation {
			return usage.Errorf("%s:%d: this line has a non-breaking space, as text copied from a web page may; type a plain one",
				path, i+1)
		}
	}
	return nil
}

func (f *yamlFile) document(body ast.Node) ([]value, error) {
	if body == nil {
		return nil, nil
	}
	if body.Type() == ast.NullType || body.Type() == ast.CommentType {
		return nil, nil
	}
	mapping, ok := body.(*ast.MappingNode)
	if !ok {
		line := body.GetToken().Position.Line
		return nil, usage.Errorf("%s:%d: expected lines such as `name: redis`, with a space after the colon", f.path, line)
	}
	return f.mapping(mapping)
}

func (f *yamlFile) mapping(node *ast.MappingNode) ([]value, error) {
	var values []value
	for _, pair := range node.Values {
		key := pair.Key.GetToken()
		more, err := f.values(key.Value, key.Position.Line, pair.Value)
		if err != nil {
			return nil, err
		}
		values = append(values, more...)
	}
	return values, nil
}

// sequence flattens a list into one value for each item, like a repeated flag.
func (f *yamlFile) sequence(name string, node *ast.SequenceNode) ([]value, error) {
	var values []value
	for _, item := range node.Values {
		more, err := f.values(name, item.GetToken().Position.Line, item)
		if err != nil {
			return nil, err
		}
		values = append(values, more...)
	}
	return values, nil
}

// values reads the node that the file gives for the named setting.
func (f *yamlFile) values(name string, line int, node ast.Node) ([]value, error) {
	where := fmt.Sprintf("%s:%d: %.60s", f.path, line, name)
	v := value{name: name, layer: fromFile, dir: filepath.Dir(f.path), where: where}
	f.valuesLeft--
	if f.valuesLeft < 0 {
		return nil, usage.Errorf("%s: the file has more than 10000 values", v.where)
	}
	switch node := node.(type) {
	case *ast.AnchorNode:
		f.anchors[node.Name.GetToken().Value] = node.Value
		return f.values(name, line, node.Value)
	case *ast.AliasNode:
		return f.values(name, line, f.anchors[node.Value.GetToken().Value])
	case *ast.SequenceNode:
		return f.sequence(name, node)
	case *ast.MappingNode:
		block, err := f.mapping(node)
		if err != nil {
			return nil, err
		}
		if len(block) == 0 {
			return nil, nil
		}
		v.block = block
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
