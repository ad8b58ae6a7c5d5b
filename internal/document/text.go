// Package document reads YAML and JSON files as people save them, and reports what is wrong in
// them by line and column. Policy files, issuer files and OpenAPI documents all come through here.
package document

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// MaxBytes bounds a file.
const MaxBytes = 256 << 20

// A Note is an error or a warning about a place in a file.
type Note struct {
	File   string `json:"file"`
	Line   int    `json:"line"`
	Column int    `json:"column"`
	Text   string `json:"text"`
}

func (n Note) String() string {
	if n.Line == 0 {
		return n.Text // about the file as a whole, which it names
	}
	return fmt.Sprintf("%s:%d:%d: %s", n.File, n.Line, n.Column, n.Text)
}

// Notes can stand as the error that lists everything wrong with a file.
type Notes []Note

func (ns Notes) Error() string {
	lines := make([]string, len(ns))
	for i, n := range ns {
		lines[i] = n.String()
	}
	return strings.Join(lines, "\n")
}

// Sorted returns the notes in the order of the file.
func (ns Notes) Sorted() Notes {
	return slices.Compact(slices.SortedStableFunc(slices.Values(ns), func(a, b Note) int {
		return cmp.Or(strings.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	}))
}

// Err returns the notes as an error, or nil if there are none.
func (ns Notes) Err() error {
	if len(ns) == 0 {
		return nil
	}
	return ns.Sorted()
}

// ReadFile reads a file of at most limit bytes, and refuses a larger one without reading it.
func ReadFile(path string, limit int) ([]byte, error) {
	f, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() > int64(limit) {
		return nil, fmt.Errorf("%s: %w", path, tooLarge(limit))
	}
	data, err := ReadAll(f, limit)
	if pathErr := new(os.PathError); err != nil && !errors.As(err, &pathErr) {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return data, err
}

// ReadAll reads a stream of at most limit bytes.
func ReadAll(r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if len(data) > limit {
		return nil, tooLarge(limit)
	}
	return data, err
}

func tooLarge(limit int) error { return fmt.Errorf("larger than the limit of %d MiB", limit>>20) }

var byteOrderMarks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xef\xbb\xbf", encoding.Nop},
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// Unmark converts data that begins with a byte-order mark to plain UTF-8, and leaves the rest alone.
func Unmark(data []byte) []byte {
	for _, b := range byteOrderMarks {
		if text, ok := bytes.CutPrefix(data, []byte(b.mark)); ok {
			if decoded, err := b.encoding.NewDecoder().Bytes(text); err == nil {
				return decoded
			}
		}
	}
	return data
}

// Stream converts UTF-8 or UTF-16 that is too long to hold, by its byte-order mark.
func Stream(r io.Reader) io.Reader { return transform.NewReader(r, unicode.BOMOverride(transform.Nop)) }

// Text converts a file to UTF-8 with \n line ends. It guesses no legacy code page.
func Text(name string, data []byte) ([]byte, error) {
	// UTF-16 with no mark gives itself away by the zero half of its first character.
	if len(data) > 1 && data[0] != 0 && data[1] == 0 {
		data = append([]byte("\xff\xfe"), data...)
	} else if len(data) > 1 && data[0] == 0 && data[1] != 0 {
		data = append([]byte("\xfe\xff"), data...)
	}
	data = Unmark(data)
	if bytes.Contains(data, []byte("\r")) {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	if utf8.Valid(data) {
		return data, nil
	}
	at := 0
	for r, size := utf8.DecodeRune(data); r != utf8.RuneError || size > 1; r, size = utf8.DecodeRune(data[at:]) {
		at += size
	}
	line, column := newCursor(data).advance(at)
	return nil, Notes{{name, line, column, fmt.Sprintf("byte 0x%02X is not UTF-8; save the file as UTF-8", data[at])}}
}

// A cursor turns rising offsets into lines and columns.
type cursor struct {
	text                 []byte
	offset, line, column int
}

func newCursor(text []byte) *cursor { return &cursor{text: text, line: 1, column: 1} }

func (c *cursor) advance(to int) (line, column int) {
	for ; c.offset < min(to, len(c.text)); c.offset++ {
		if b := c.text[c.offset]; b == '\n' {
			c.line, c.column = c.line+1, 1
		} else if utf8.RuneStart(b) {
			c.column++
		}
	}
	return c.line, c.column
}
