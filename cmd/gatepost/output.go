package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatepost-authz/gatepost/policy/policyfile"
)

// A format is the value of --output.
type format struct {
	chosen  string
	choices []string
}

// outputFlag offers the given formats, the first by default; with none, text and json.
func outputFlag(cmd *cobra.Command, choices ...string) *format {
	if choices == nil {
		choices = []string{"text", "json"}
	}
	f := &format{choices[0], choices}
	cmd.Flags().VarP(f, "output", "o", strings.Join(choices, ", "))
	_ = cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return f
}

func (f *format) is(name string) bool { return f.chosen == name }
func (f *format) String() string      { return f.chosen }
func (f *format) Type() string        { return "format" }

func (f *format) Set(text string) error {
	if f.chosen = strings.ToLower(text); !slices.Contains(f.choices, f.chosen) {
		return fmt.Errorf("choose from %s", strings.Join(f.choices, ", "))
	}
	return nil
}

func printJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// printError leaves notes as file:line:column, which editors and CI systems link.
func printError(err error) {
	if errors.As(err, &policyfile.Notes{}) {
		fmt.Fprintln(os.Stderr, err)
	} else {
		fmt.Fprintln(os.Stderr, "gatepost:", err)
	}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

type colour string

const (
	red    colour = "31"
	green  colour = "32"
	yellow colour = "33"
)

func (c colour) paint(text string) string {
	if !isTerminal(os.Stdout) || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}
