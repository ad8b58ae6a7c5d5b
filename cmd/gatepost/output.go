package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatepost-authz/gatepost/internal/document"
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

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// progress shows on a terminal that long work is going on, until done is called.
func progress(what string) (done func()) {
	if !isTerminal(os.Stderr) {
		return func() {}
	}
	stop, stopped, started := make(chan struct{}), make(chan struct{}), time.Now()
	go func() {
		defer close(stopped)
		for erase := ""; ; erase = "\r\x1b[K" {
			select {
			case <-stop:
				fmt.Fprint(os.Stderr, erase)
				return
			case <-time.After(500 * time.Millisecond):
				fmt.Fprintf(os.Stderr, "\r%s… %.0fs", what, time.Since(started).Seconds())
			}
		}
	}()
	return sync.OnceFunc(func() { close(stop); <-stopped })
}

// printDocument prints YAML as it is, or as JSON.
func printDocument(text []byte, asJSON bool) error {
	if !asJSON {
		_, err := os.Stdout.Write(text)
		return err
	}
	root, err := document.Parse("the output", text)
	if err != nil {
		return err
	}
	return printJSON(new(document.Reader).Plain(root))
}

// plain keeps text from a file, a log or a server from driving the terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
