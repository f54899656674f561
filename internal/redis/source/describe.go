package source

import (
	"context"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// describe gathers what the manifest records. A server that hides its
// configuration leaves those fields empty.
func describe(ctx context.Context, s *conn.Server, info conn.Info) catalog.Server {
	d := catalog.Server{Role: info["role"], AppendOnly: new(info["aof_enabled"] == "1"), CutOff: info.CutOff(), Cluster: info["cluster_enabled"] == "1"}
	d.Flavor, d.Version = info.Release()
	for name, into := range map[string]*string{"save": &d.Save, "dbfilename": &d.Dump, "appendfilename": &d.AOF, "appenddirname": &d.AOFDir} {
		var err error
		if *into, err = s.Setting(ctx, name); err != nil {
			break
		}
	}
	return d
}
