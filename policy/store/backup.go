package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Backup copies a SQLite database, which may be in use, to a new file of mode 0600. The copy is of
// one instant, and takes its name only once it is whole and on disk.
func Backup(ctx context.Context, name, destination string) error {
	if _, err := os.Stat(name); err != nil {
		return fmt.Errorf("there is no SQLite database to copy: %w", err)
	}
	if _, err := os.Lstat(destination); err == nil {
		return fmt.Errorf("%s already exists; choose another name", destination)
	}
	db, dialect, err := openSQLite(name, true)
	if err != nil {
		return err
	}
	defer db.Close()
	partial, err := os.CreateTemp(filepath.Dir(destination), ".gatepost-backup-*")
	if err != nil {
		return err
	}
	defer os.Remove(partial.Name())
	defer partial.Close()
	if _, err := db.ExecContext(ctx, "VACUUM INTO $1", partial.Name()); err != nil {
		return dialect.explain(err)
	}
	if err := errors.Join(partial.Sync(), partial.Close()); err != nil {
		return err
	}
	return os.Rename(partial.Name(), destination)
}
