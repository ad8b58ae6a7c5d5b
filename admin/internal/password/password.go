// Package password hashes passwords with argon2id, a bounded number at a time.
package password

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
)

// Each hash takes 19 MiB and some tens of milliseconds of one core.
const (
	memoryKiB = 19 << 10
	passes    = 2
	header    = "$argon2id$v=19$m=%d,t=%d,p=1"
)

// ErrBusy means that too many callers are waiting to hash.
var ErrBusy = errors.New("too many logins at once; try again shortly")

// Hashing may use half of the cores, and at most four, so that a burst of logins leaves CPU and
// memory for checks.
var (
	slots   = make(chan struct{}, min(max(runtime.GOMAXPROCS(0)/2, 1), 4))
	waiting atomic.Int32
)

// A Slot is the right to hash, one password after another.
type Slot struct{ _ struct{} }

// WithSlot waits for a slot, for up to ten seconds, and holds it while use runs.
func WithSlot(ctx context.Context, use func(Slot) error) error {
	defer waiting.Add(-1)
	if waiting.Add(1) > 256 {
		return ErrBusy
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
		return use(Slot{})
	case <-ctx.Done():
	case <-time.After(10 * time.Second):
	}
	return ErrBusy
}

// Acceptable reports whether a new password has 8 to 1,024 characters.
func Acceptable(password string) bool {
	n := utf8.RuneCountInString(password)
	return 8 <= n && n <= 1024
}

// Above cost 14, one login would hold a slot for seconds.
var bcryptSyntax = regexp.MustCompile(`^\$2[aby]\$(0[4-9]|1[0-4])\$[./A-Za-z0-9]{53}$`)

// IsBcrypt reports whether a hash is one that can be imported, and should be upgraded.
func IsBcrypt(hash string) bool { return bcryptSyntax.MatchString(hash) }

// Hash returns a new hash, in the PHC string format.
func (Slot) Hash(password string) string {
	salt := make([]byte, 16)
	rand.Read(salt)
	return encode(password, salt, memoryKiB, passes)
}

func encode(password string, salt []byte, memory, passes uint32) string {
	sum := argon2.IDKey([]byte(password), salt, passes, memory, 1, 32)
	return fmt.Sprintf(header+"$%s$%s", memory, passes, base64.RawStdEncoding.EncodeToString(salt), base64.RawStdEncoding.EncodeToString(sum))
}

// Matches checks a password. With no hash it does the same work, so that its time does not tell
// whether an account exists.
func (s Slot) Matches(hash, password string) bool {
	if IsBcrypt(hash) {
		return bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
	}
	var memory, passes uint32
	if _, err := fmt.Sscanf(hash, header, &memory, &passes); err == nil && strings.Count(hash, "$") == 5 && passes > 0 {
		if salt, err := base64.RawStdEncoding.DecodeString(strings.Split(hash, "$")[4]); err == nil {
			return subtle.ConstantTimeCompare([]byte(encode(password, salt, memory, passes)), []byte(hash)) == 1
		}
	}
	s.Hash(password)
	return false
}
