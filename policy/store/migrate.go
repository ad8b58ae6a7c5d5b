package store

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

//go:embed migrations/*.sql
var migrations embed.FS

const versionTable = "gatepost_migrations"

func (s *Store) migrate(ctx context.Context) error {
	folder, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(s.dialect.goose(), s.db, folder, goose.WithTableName(versionTable))
	if err != nil {
		return err
	}
	sources := provider.ListSources()
	latest := sources[len(sources)-1].Version

	// The version is read by hand, because goose would write to a database in order to read it.
	var found int64
	err = s.connect(ctx, func(c *conn) error {
		var tables int
		if err := c.row(s.dialect.countTables(), []any{versionTable}, &tables); err != nil || tables == 0 {
			return err
		}
		return c.row(`SELECT COALESCE(MAX(version_id), 0) FROM `+versionTable, nil, &found)
	})
	switch {
	case err != nil:
		return err
	case found > latest:
		return fmt.Errorf("the database has format %d, from a newer Gatepost; this one reads up to %d and has changed nothing, so upgrade it", found, latest)
	case found < latest && s.options.ReadOnly:
		return unavailable(errors.New("it is not set up for this version yet; start one Gatepost without --check-only"))
	case found == latest:
		return s.dialect.prepare(ctx, s.db, nil)
	}
	return s.dialect.prepare(ctx, s.db, func() error {
		_, err := provider.Up(ctx)
		return err
	})
}
