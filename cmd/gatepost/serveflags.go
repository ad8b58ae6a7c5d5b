package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/gatepost-authz/gatepost/authz"
	"github.com/gatepost-authz/gatepost/authz/decisionlog"
	"github.com/gatepost-authz/gatepost/internal/duration"
)

type serveFlags struct {
	issuers                       issuerFlags
	admin                         adminFlags
	db                            string
	policies                      []string
	grpcAddr, adminAddr, httpAddr string
	checker                       authz.Checker
	decisionLog                   decisionlog.Level
	checkOnly, pprof              bool
	pollOnly                      bool
	grpcTLS, adminTLS, httpTLS    certificate
	otlpEndpoint                  string
	auditRetention                days
	maxStaleness, drainDelay      time.Duration
	pollInterval                  time.Duration
}

func serveCommand() *cobra.Command {
	f := &serveFlags{decisionLog: decisionlog.Denied}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Answer a proxy's checks",
		Example: `  gatepost serve --policy policy.yaml --issuer https://idp.example/realms/shop --audience api
  gatepost serve --policy policy.yaml --jwt-secret-file secret.txt --subject-claim id --shadow`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("serve takes only flags; for a policy file, write --policy %s", args[0])
			}
			return nil
		},
		RunE: func(*cobra.Command, []string) error { return serve(f) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	dbFlag(cmd, &f.db)
	flags.StringArrayVar(&f.policies, "policy", nil, "a policy `file` to apply and watch; repeat it, one for each tenant")
	f.issuers.register(flags)
	flags.StringVar(&f.grpcAddr, "grpc-addr", "127.0.0.1:9191", "`address` of ext_authz and gRPC health; unix:PATH too")
	flags.StringVar(&f.adminAddr, "admin-addr", "127.0.0.1:9192", "`address` of the admin API and console")
	flags.StringVar(&f.httpAddr, "http-addr", "127.0.0.1:9193", "`address` of /healthz, /readyz, /metrics and /forward-auth")
	flags.StringVar(&f.checker.TokenCookie, "token-cookie", "", "the `name` of a cookie that may carry the token")
	flags.BoolVar(&f.checker.CORSPreflight, "cors-preflight", false, "let a CORS preflight through where a route exists for the method it asks about")
	flags.BoolVar(&f.checker.Shadow, "shadow", false, "decide and log, but refuse nothing")
	flags.Var(&f.decisionLog, "decision-log", "decisions to write to standard output: all, denied or off")
	flags.BoolVar(&f.checkOnly, "check-only", false, "open no admin listener and never write to the database")
	flags.DurationVar(&f.pollInterval, "poll-interval", 500*time.Millisecond, "how often to ask the database for other processes' changes")
	flags.BoolVar(&f.pollOnly, "poll-only", false, "do not LISTEN for changes, as behind a transaction pooler")
	flags.DurationVar(&f.maxStaleness, "max-staleness", 0, "answer 503 once the database has been out of reach for this long; 0 goes on for ever")
	flags.DurationVar(&f.drainDelay, "drain-delay", 3*time.Second, "how long to go on answering after SIGTERM, while not ready")
	flags.Var(&f.auditRetention, "audit-retention", "delete audit entries older than this, such as 90d; 0 keeps them")
	flags.StringVar(&f.otlpEndpoint, "otlp-endpoint", "", "send spans to this OTLP/HTTP collector's `URL`")
	f.grpcTLS.register(flags, "grpc")
	flags.StringVar(&f.grpcTLS.caFile, "grpc-client-ca", "", "require of gRPC clients a certificate from a CA in this PEM `file`")
	f.adminTLS.register(flags, "admin")
	f.httpTLS.register(flags, "http")
	flags.BoolVar(&f.pprof, "pprof", false, "serve Go's profiler at /debug/pprof/ on --http-addr")
	f.admin.register(flags)
	return cmd
}

func dbFlag(cmd *cobra.Command, db *string) {
	cmd.Flags().StringVar(db, "db", "gatepost.db", "a SQLite `path`, :memory:, or a postgres:// URL")
}

func (f *serveFlags) check() error {
	switch {
	case f.checkOnly && f.policies != nil:
		return usagef("--check-only never writes, so it cannot apply --policy; give the file to one other process")
	case f.checkOnly && f.db == ":memory:":
		return usagef("--check-only needs a database that another process writes")
	case f.pollInterval <= 0:
		return usagef("--poll-interval must be more than zero")
	case f.maxStaleness != 0 && f.maxStaleness < 2*f.pollInterval:
		return usagef("--max-staleness must be at least twice --poll-interval")
	}
	return f.admin.read()
}

// days is a length of time that may be written as 90d.
type days time.Duration

func (d *days) Type() string   { return "duration" }
func (d *days) String() string { return duration.Format(time.Duration(*d)) }

func (d *days) Set(text string) error {
	parsed, err := duration.Parse(text)
	*d = days(parsed)
	return err
}
