apiVersion: v2
name: lethe
description: A privacy proxy for Matrix federation, as replicas that share a PostgreSQL database
type: application
version: 0.1.0
