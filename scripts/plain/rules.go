package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

type problem struct {
	at   token.Pos
	text string
}

func check(file *ast.File) (problems []problem) {
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.IfStmt:
			if hidesStep(node.Init, node.Cond) {
				problems = append(problems, problem{node.Pos(), "this if header hides a step; give the step a line of its own"})
			}
		case *ast.SwitchStmt:
			if hidesStep(node.Init, node) {
				problems = append(problems, problem{node.Pos(), "this switch header hides a step; give the step a line of its own"})
			}
		case *ast.CallExpr:
			problems = append(problems, checkArguments(node)...)
		}
		return true
	})
	return problems
}

// hidesStep reports whether a header does more than declare what it tests.
func hidesStep(init ast.Stmt, test ast.Node) bool {
	if init == nil {
		return false
	}
	assignment, ok := init.(*ast.AssignStmt)
	if !ok || assignment.Tok != token.DEFINE {
		return true
	}
	tested := false
	ast.Inspect(test, func(node ast.Node) bool {
		name, ok := node.(*ast.Ident)
		if ok && declares(assignment, name.Name) {
			tested = true
		}
		// A switch's own header must not count as a use.
		return node != init
	})
	return !tested
}

func declares(assignment *ast.AssignStmt, name string) bool {
	return slices.ContainsFunc(assignment.Lhs, func(left ast.Expr) bool { return types.ExprString(left) == name })
}

// checkArguments looks at the two functions that read as "the first that fails",
// though all their arguments run.
func checkArguments(call *ast.CallExpr) (problems []problem) {
	combiner := types.ExprString(call.Fun)
	if combiner != "errors.Join" && combiner != "cmp.Or" {
		return nil
	}
	for _, argument := range call.Args {
		inner, ok := argument.(*ast.CallExpr)
		if !ok {
			continue
		}
		name := types.ExprString(inner.Fun)
		isCleanUp := combiner == "errors.Join" && hasSuffix(name, cleanUps)
		if !isCleanUp && !hasSuffix(name, withoutEffect) {
			problems = append(problems, problem{inner.Pos(), name + " runs inside " + combiner + "; call it on a line of its own"})
		}
	}
	return problems
}

var (
	// cleanUps must all run whatever has failed, which is what errors.Join is for.
	cleanUps = []string{".Close", ".close", "os.Remove", "os.RemoveAll"}
	// withoutEffect only build or compare values.
	withoutEffect = []string{"errors.New", "errors.Join", ".Errorf", ".Compare", "context.Cause", "os.Getenv"}
)

func hasSuffix(name string, suffixes []string) bool {
	return slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}
