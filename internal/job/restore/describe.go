package restore

import (
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/warning"
)

// defaultDatabases is how many databases a server has unless it is set otherwise.
const defaultDatabases = 16

// describe says what it will take for a server to load the data. With expiriesPending, the
// keys were counted before --ttl changed their expiries, so none counts as expired.
func describe(data Data, expiriesPending bool) (delivery Delivery, warnings warning.List) {
	content := data.Content
	delivery.Modules = content.Modules
	delivery.OldestServer = content.OldestServer()

	if content.Verdict != rdb.Valid {
		warnings.Addf("these are the bytes that were backed up, but they could not be walked (%s): %s", content.Verdict, content.Problem)
	} else if !data.IsAOF {
		delivery.Keys = &content.Keys
		if !expiriesPending {
			delivery.Expired = content.Expired
		}
	}
	if delivery.Expired > 0 {
		warnings.Addf("%d of %d keys are past their expiry, and the server will drop them as it loads; "+
			"--ttl shift or drop keeps those that were alive", content.Expired, content.Keys)
	}

	if slots := cluster.Slots(data.Manifest.Slots); len(slots) > 0 {
		delivery.Notes = []string{"This is one shard of a cluster. Its node must own the slots " + slots.String() + ", or it may delete the keys."}
		if data.Replayed > 0 {
			warnings.Addf("those are the slots at the snapshot; any that the node gained later are in the data too, and it must own them as well")
		}
	}

	if open := cluster.Slots(data.Manifest.OpenSlots); len(open) > 0 {
		warnings.Addf("the slots %s were left migrating, and all their keys are in the file of the shard that owned them; "+
			"restore the shards at both ends of the migration, or use --into", open)
	}

	highest := data.highestDB()
	if highest >= defaultDatabases {
		warnings.Addf("the server needs `databases %d` or more", highest+1)
	}
	return delivery, warnings
}
