package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatepost-authz/gatepost/policy/store"
)

func backupCommand() *cobra.Command {
	var db string
	cmd := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Copy a SQLite database safely, while it is in use",
		Example: "  gatepost backup --db gatepost.db gatepost-$(date +%F).db",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if strings.Contains(db, "://") {
				return usagef("backup copies SQLite; for PostgreSQL, use pg_dump")
			}
			done := progress("Copying")
			err := store.Backup(cmd.Context(), db, args[0])
			if done(); err == nil {
				fmt.Printf("Copied %s to %s. It holds password hashes and the signing key, so keep it private.\n", db, args[0])
			}
			return err
		},
	}
	dbFlag(cmd, &db)
	return cmd
}
