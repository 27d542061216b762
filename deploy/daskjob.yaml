# One fit on a cluster of its own. It needs the Dask operator, the image in a registry, and a
# ReadWriteMany claim named dkmed-data that holds input.zarr:
#
#   kubectl apply -f deploy/daskjob.yaml
#   kubectl logs -f dkmed-runner
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dkmed
spec:
  job:
    spec:
      # The default, OnFailure, would repeat a bad command for ever and keep the cluster up.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: &not-root
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
      volumes: &volumes
        - name: data
          persistentVolumeClaim:
            claimName: dkmed-data
      containers:
        - name: job
          image: &image registry.example.com/dkmed:latest
          # The operator sets DASK_SCHEDULER_ADDRESS here and in the workers.
          args: [dkmed, fit, /data/input.zarr, -k, "100", --out, /data/result.zarr, --checkpoint, /data/checkpoint, --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env:
            # The other pods may first need a node, and to pull the image.
            - name: DASK_DKMED__WAIT
              value: &wait 30m
          volumeMounts: &mounts
            - name: data
              mountPath: /data
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext: *not-root
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME), --nthreads, "4", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
              volumeMounts: *mounts
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *not-root
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
              env:
                - name: DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT
                  value: *wait
              ports:
                - {name: tcp-comm, containerPort: 8786}
                - {name: http-dashboard, containerPort: 8787}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 2
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
        service:
          # Never NodePort or LoadBalancer: whoever reaches the scheduler can run code.
          type: ClusterIP
          selector:
            dask.org/cluster-name: dkmed
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
---
# Without this, every pod in the Kubernetes cluster could reach the scheduler and the workers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dkmed
spec:
  podSelector: &own-pods
    matchLabels:
      dask.org/cluster-name: dkmed
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *own-pods
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
