package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/gatepost-authz/gatepost/admin"
	"github.com/gatepost-authz/gatepost/internal/document"
)

// adminFlags say how people get into the admin API.
type adminFlags struct {
	config         admin.Config
	setupTokenFile string
	trustedProxies []string
}

func (f *adminFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.config.NoSetup, "no-setup", false, "turn POST /setup off; make the first owner with 'gatepost recover'")
	flags.StringVar(&f.setupTokenFile, "setup-token-file", "", "a `file` with the token that POST /setup must show (or set GATEPOST_SETUP_TOKEN)")
	flags.BoolVar(&f.config.NoSelfPasswordChange, "no-self-password-change", false, "turn PUT /me/password off")
	flags.IntVar(&f.config.LoginLimit.Failures, "login-limit", 5, "failed logins allowed from one address in --login-window")
	flags.DurationVar(&f.config.LoginLimit.Window, "login-window", 15*time.Minute, "how long a failed login counts")
	flags.StringArrayVar(&f.trustedProxies, "trusted-proxy", nil, "an `address or CIDR` whose X-Forwarded-For the admin API believes; repeatable")
}

func (f *adminFlags) read() (err error) {
	if f.config.LoginLimit.Failures < 1 || f.config.LoginLimit.Window <= 0 {
		return usagef("--login-limit and --login-window must be more than zero")
	}
	for _, text := range f.trustedProxies {
		network, err := netip.ParsePrefix(text)
		if address, addrErr := netip.ParseAddr(text); addrErr == nil {
			network = netip.PrefixFrom(address, address.BitLen())
		} else if err != nil {
			return usagef("--trusted-proxy %q is not an address or a CIDR", text)
		}
		f.config.TrustedProxies = append(f.config.TrustedProxies, network)
	}
	f.config.SetupToken, err = readSecret(f.setupTokenFile, "GATEPOST_SETUP_TOKEN")
	if f.config.SetupToken != "" && len(f.config.SetupToken) < 16 {
		return errors.New("the setup token must have at least 16 characters")
	}
	return err
}

// readSecret reads one line from a file, from standard input for "-", or else from a variable.
func readSecret(path, variable string) (string, error) {
	var data []byte
	var err error
	switch path {
	case "":
		return os.Getenv(variable), nil
	case "-":
		data, err = document.ReadAll(os.Stdin, 1<<20)
	default:
		data, err = document.ReadFile(path, 1<<20)
	}
	if err == nil {
		data, err = document.Text(path, data)
	}
	secret := strings.TrimSuffix(string(data), "\n")
	if err == nil && secret == "" {
		err = errors.New(path + " is empty")
	}
	return secret, err
}

func isLoopback(l net.Listener) bool {
	address, ok := l.Addr().(*net.TCPAddr)
	return ok && address.IP.IsLoopback()
}

// warnIfLockedOut looks at the start, and again when setup without a token has ended.
func warnIfLockedOut(ctx context.Context, api *admin.API) {
	for range 2 {
		if api.LockedOut(ctx) {
			slog.Warn("no super_admin can sign in and setup is closed; to make or restore one, run: gatepost recover --db DATABASE --email ADDRESS")
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(admin.SetupWindow):
		}
	}
}
