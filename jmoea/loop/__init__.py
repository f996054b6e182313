"""The driver that is one compiled loop. It lies below the local searches, which use it."""
